// The files of this folder, and Chart.js, as text.
#ifndef SERVER_PICTURES_ASSETS_H_
#define SERVER_PICTURES_ASSETS_H_

namespace mixsense {

extern const char kPageHtml[];
extern const char kChartJs[];
extern const char kWidgetsJs[];
extern const char kViewsJs[];
extern const char kReportJs[];
extern const char kDashboardJs[];

}  // namespace mixsense

#endif  // SERVER_PICTURES_ASSETS_H_
